import threading

import pytest

from mda_onion.parallel.threads import map_in_threads


def test_outputs_keep_their_order_when_a_later_item_finishes_first():
    second_is_done = threading.Event()

    def square(number):
        if number == 0:
            assert second_is_done.wait(60)
        if number == 1:
            second_is_done.set()
        return number**2

    assert list(map_in_threads(square, iter(range(20)), 2)) == [n**2 for n in range(20)]


@pytest.mark.parametrize("n_threads", [1, 3])
@pytest.mark.parametrize("where", ["items", "function"])
def test_an_error_comes_after_all_the_outputs_before_it(where, n_threads):
    def fail_at_seven(number, place):
        if number == 7 and place == where:
            raise OSError
        return number

    items = (fail_at_seven(number, "items") for number in range(20))
    outputs = []
    with pytest.raises(OSError):
        for output in map_in_threads(lambda n: fail_at_seven(n, "function"), items, n_threads):
            outputs.append(output)
    assert outputs == list(range(7))


def test_only_a_few_items_are_taken_ahead():
    items = iter(range(1000))
    outputs = map_in_threads(abs, items, 2)
    assert next(outputs) == 0
    outputs.close()
    assert next(items) <= 4


@pytest.mark.parametrize("n_threads", [1, 3])
def test_a_stop_iteration_from_the_function_is_an_error_and_not_the_end(n_threads):
    with pytest.raises(RuntimeError):
        list(map_in_threads(lambda number: next(iter([])), iter(range(5)), n_threads))


def test_a_thread_whose_start_is_interrupted_takes_no_item_afterwards(monkeypatch):
    def start_and_interrupt(thread):
        def run_late():
            assert is_over.wait(60)
            usual_run()

        usual_run = thread.run
        thread.run = run_late
        usual_start(thread)
        started.append(thread)
        raise KeyboardInterrupt

    usual_start = threading.Thread.start
    is_over = threading.Event()
    started = []
    items = iter(range(5))
    monkeypatch.setattr(threading.Thread, "start", start_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        list(map_in_threads(abs, items, 2))
    is_over.set()
    started[0].join()
    assert next(items) == 0
