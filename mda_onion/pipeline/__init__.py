"""The long work: the pass over the frames, its workers and its store, and then the clustering."""
