"""The search for the signals that show a system's states. Start reading at `run_survey.py`.

A survey goes through these modules, in this order:

1. `particle_choice` decides what a particle is, and which types of particle there are.
2. `survey_pass` takes the signals that `candidates` lists, samples them with `signal_sampling`, and
   has `judging` give each a verdict. `dynamics` looks for hops, flows and slow trends.
3. `view_search` selects a few signals that say different things.
4. `run_survey` computes those in full and clusters them. Each becomes a view.
5. `survey_text` puts the findings in words, and `outcome` holds them as plain data.
"""
