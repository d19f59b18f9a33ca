"""The search against made-up routers, and the arithmetic of the scenarios."""

import math
import random
import struct
import unittest

from lsr_trex.scenarios import FIRST_LABEL, SCENARIOS, Load
from lsr_trex.search import Result, Search, Trial

LINE = 14_000_000


def bench(capacity=math.inf, generator=math.inf, buffer=0, ceiling=math.inf):
    """A router that forwards `capacity` frames a second, and queues `buffer` more."""

    def run(rate, seconds):
        sent = round(min(rate, generator) * seconds)
        forwarded = round(min(sent, capacity * seconds + buffer))
        return Trial(rate, seconds, sent / seconds, sent, forwarded, sent, forwarded)

    return Search(run, LINE, ceiling, seconds=2, final_seconds=30, precision=0.005)


class SearchTest(unittest.TestCase):
    def test_any_capacity_is_found_from_below_within_the_precision(self):
        generator = random.Random(1)
        for capacity in (10 ** generator.uniform(4, 7.1) for _ in range(200)):
            search = bench(capacity)
            ndr, pdr = search.find(0), search.find(0.05)
            self.assertTrue(capacity * 0.995 <= ndr.rate <= capacity + 1, (capacity, ndr))
            self.assertTrue(capacity / 0.95 * 0.995 <= pdr.rate <= capacity / 0.95 + 1, (capacity, pdr))
            self.assertEqual(ndr.limit, "loss")
            self.assertLess(len(search.trials), 30)

    def test_line_rate_takes_one_trial_and_its_confirmation(self):
        search = bench()
        self.assertEqual([search.find(0), search.find(0.001)], [Result(LINE, "line")] * 2)
        self.assertEqual([trial.seconds for trial in search.trials], [2, 30])

    def test_a_rate_that_the_generator_did_not_reach_is_no_pass(self):
        found = bench(generator=1_000_000).find(0)
        self.assertEqual(found.limit, "generator")
        self.assertAlmostEqual(found.rate, 1_000_000, delta=11_000)

    def test_a_deep_queue_that_hides_loss_in_short_trials_does_not_count(self):
        search = bench(capacity=1_000_000, buffer=600_000)
        self.assertAlmostEqual(search.find(0).rate, 1_020_000, delta=5100)
        self.assertLess(len(search.trials), 30)

    def test_a_router_that_forwards_nothing_has_no_rate(self):
        self.assertEqual(bench(capacity=0).find(0.001), Result(0, "loss"))

    def test_the_ceiling_is_never_exceeded_or_called_line_rate(self):
        search = bench(ceiling=5000)
        self.assertEqual(search.find(0), Result(5000, "ceiling"))
        self.assertEqual({trial.rate for trial in search.trials}, {5000})

    def test_stray_frames_and_missing_copies_hide_no_loss(self):
        counts = {"rate": 100, "seconds": 1, "offered": 100, "sent": 100}
        self.assertFalse(Trial(**counts, received=105, router_received=100, router_sent=99).passes(0))
        self.assertFalse(Trial(**counts, received=100, router_received=99, router_sent=100).passes(0))
        self.assertEqual(Trial(**counts, received=100, router_received=100, router_sent=100, copies=2).loss, 0.5)

    def test_frames_that_the_router_sent_and_the_generator_missed_fail_but_are_not_blamed_on_the_router(self):
        trial = Trial(100, 1, 100, sent=100, received=98, router_received=100, router_sent=100)
        self.assertEqual((trial.passes(0.01), trial.limit(0.01)), (False, "receiver"))


class ScenarioTest(unittest.TestCase):
    def test_the_line_rate_is_that_of_the_busier_link(self):
        rates = {name: round(Load(scenario, "64", 1).line_rate(10e9)) for name, scenario in SCENARIOS.items()}
        one_label = 14_204_545
        expected = dict.fromkeys(SCENARIOS, one_label) | {"context": 13_586_957, "replicate": 7_102_273}
        self.assertEqual(rates, expected)
        self.assertAlmostEqual(Load(SCENARIOS["push"], "imix", 1).mean_size(0), 361.83, places=2)

    def test_the_frames_step_through_exactly_the_entries(self):
        for scenario in SCENARIOS.values():
            load = Load(scenario, "128", 5)
            frame, counter = load.frame(128, "02:00:00:00:00:01"), load.counter()
            self.assertEqual(len(frame) + 4, 128 + 4 * scenario.labels_in)
            self.assertEqual(struct.unpack_from("!I", frame, counter.offset)[0], counter.first)
            self.assertEqual(sum(struct.unpack_from("!10H", frame, 14 + 4 * scenario.labels_in)) % 0xFFFF, 0)
            values = range(counter.first, counter.last + 1, counter.step)
            tables = scenario.tables(5, "west", "east")
            if scenario.labels_in:
                self.assertEqual([value >> 12 for value in values], [entry["label"] for entry in tables["ilm"][:5]])
                self.assertEqual(values[0] >> 12, FIRST_LABEL)
            else:
                self.assertEqual((len(values), tables["routes"][4]["prefix"]), (5, "100.64.0.4/32"))
