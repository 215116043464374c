"""Several objects in the tracker: who is who, and when that is in doubt."""

import numpy as np
import pytest

from hil.pipeline.codec import decode, encode
from hil.pipeline.topics import TRACK
from hil.runtime.nodes.tracker import _news
from tests.targets.world import follow, miss_m, straight

CAR = straight((0, 10), (2, 0))


@pytest.mark.parametrize("seed", range(3))
def test_a_car_that_passes_the_other_way_does_not_take_the_track(seed):
    oncoming = straight((30, 12), (-4, 0))
    tracks = follow([CAR, oncoming], 10, seed=seed)
    (other,) = tracks[-1].confirmed_others
    assert all(track.trusted and miss_m(track, CAR) < 2 for track in tracks[3:])
    assert (tracks[-1].id, other.id) == (1, 2)
    assert miss_m(other, oncoming) < 2
    assert 0 < other.position_bound_m < 2


def test_a_known_stranger_is_not_taken_for_a_target_that_has_gone():
    gone = straight((0, 10), (2, 0), heard=lambda time_s: time_s < 3)
    tracks = follow([gone, straight((30, 10), (-2, 0))], 12)
    assert tracks[-1].status == "lost"
    assert max(miss_m(track, CAR) for track in tracks if track.confirmed) < 3


@pytest.mark.parametrize(("velocity_m_s", "doubted"), [(2, False), (-4, True)])
def test_what_is_found_after_a_loss_must_continue_the_track(velocity_m_s, doubted):
    before = straight((0, 10), (2, 0), heard=lambda time_s: time_s < 6)
    after = straight((22 - 11 * velocity_m_s, 10), (velocity_m_s, 0), heard=lambda time_s: time_s > 11)
    tracks = follow([before, after], 13)
    assert "lost" in [track.status for track in tracks]
    assert (tracks[-1].confirmed, tracks[-1].trusted) == (True, not doubted)


@pytest.mark.parametrize("oncoming_from_s", [5.6, 9.5], ids=["seen before the loss", "seen only after it"])
def test_a_target_that_comes_back_on_its_course_is_taken_back_from_an_oncoming_car(oncoming_from_s):
    target = straight((0, 10), (1, 0), heard=lambda time_s: not 6 < time_s < 12)
    oncoming = straight((42, 13), (-3, 0), heard=lambda time_s: time_s > oncoming_from_s)
    tracks = follow([target, oncoming], 15)
    assert "lost" in [track.status for track in tracks] or any(track.identity.doubt for track in tracks)
    assert all(miss_m(track, straight((0, 10), (1, 0))) < 3 for track in tracks if track.trusted)
    assert tracks[-1].trusted
    assert [miss_m(other, oncoming) < 3 for other in tracks[-1].confirmed_others] == [True]


def test_two_that_go_on_together_put_the_identity_in_doubt():
    def joining(time_s):
        gap_m = max(16 - 2 * time_s, 0.0)
        return np.array([2 * time_s, 10 + gap_m, 0]), np.array([2, -2.0 * (gap_m > 0), 0]), None

    tracks = follow([CAR, joining], 16)
    assert tracks[20].trusted
    assert "mixed up" in tracks[-1].identity.doubt
    kinds = [kind for pair in zip([None, *tracks], tracks, strict=False) for _, kind, _ in _news(*pair)]
    assert (kinds.count("identity_in_doubt"), kinds.count("other_track")) == (1, 1)


@pytest.mark.parametrize(("rival_m", "doubted"), [((-3, 10), True), ((-12, 10), False)])
@pytest.mark.parametrize("order", [1, -1])
def test_the_object_nearest_the_guess_is_followed(rival_m, doubted, order):
    tracks = follow([CAR, straight(rival_m, (0, -7))][::order], 4)
    assert all(miss_m(track, CAR) < 2 for track in tracks if track.confirmed)
    assert bool(tracks[-1].identity.doubt) == doubted


def test_tags_that_walk_together_keep_their_numbers_through_an_absence():
    tags = [
        straight((0, 10), (1, 0), 501.0),
        straight((0, 11), (1, 0), 1195.0),
        straight((0, 9), (1, 0), 803.0, heard=lambda time_s: not 3 < time_s < 8),
    ]
    tracks = follow(tags, 11, name="crossing")
    assert [len(tracks[epoch].all_confirmed) for epoch in (8, 30, -1)] == [3, 2, 3]
    assert {(each.id, each.identity.tag_hz) for track in tracks for each in track.all_confirmed} == {
        (1, 500),
        (2, 800),
        (3, 1200),
    }
    assert tracks[-1].trusted


def test_a_tag_that_the_track_has_strayed_from_is_picked_up_at_once():
    jumped = straight((0, 16), (1, 0), 500.0, heard=lambda time_s: time_s > 6)
    tracks = follow(
        [straight((0, 10), (1, 0), 500.0, heard=lambda time_s: time_s <= 6), jumped], 7.5, name="field"
    )
    assert tracks[-1].trusted
    assert miss_m(tracks[-1], jumped) < 1.5
    assert not tracks[-1].confirmed_others


def test_it_holds_the_eight_nearest_and_they_survive_the_bus():
    rates_m_s = np.linspace(-9, 9, 10)
    crowd = [straight((0, 25 + 2 * index), (0, rate)) for index, rate in enumerate(rates_m_s)]
    track = follow([CAR, *crowd], 2)[-1]
    assert len({each.id for each in track.all_confirmed}) == 8
    again = decode(encode(TRACK.message(track, 0.0))).body
    assert [(each.id, *each.position_world_m) for each in again.all_confirmed] == [
        (each.id, *each.position_world_m) for each in track.all_confirmed
    ]


def test_one_echo_for_two_tracks_is_no_precise_point():
    """Two walkers close to 4 m and keep that gap. From then on the radar hears one echo between them."""

    def second(time_s):
        gap_m = max(20 - 4 * time_s, 4.0)
        return np.array([2 * time_s, 10 + gap_m, 0]), np.array([2, -4.0 * (gap_m > 4), 0]), None

    apart = [straight((0, 10), (2, 0), heard=lambda t: t < 4), lambda t: second(t) if t < 4 else None]
    tracks = follow([*apart, straight((0, 12), (2, 0), heard=lambda t: t >= 4)], 6)
    error_m = tracks[-1].position_world_m - CAR(6.0)[0]
    assert error_m @ np.linalg.solve(tracks[-1].position_covariance_world_m2, error_m) < 11


@pytest.mark.parametrize(
    ("gone_s", "found_s"), [(6, 10), (2.9, 7), (6, 20)], ids=["lost", "lost young", "long ago"]
)
def test_a_walker_who_turns_up_after_a_loss_is_not_trusted(gone_s, found_s):
    target = straight((0, 10), (1, 0), heard=lambda time_s: time_s < gone_s)
    place_m, velocity_m_s = ((0, 10), (1, 0)) if found_s > 15 else ((17, -2), (-1, 0))
    tracks = follow(
        [target, straight(place_m, velocity_m_s, heard=lambda time_s: time_s > found_s)], found_s + 3
    )
    assert tracks[-1].confirmed
    assert not any(track.trusted for track in tracks[4 * found_s :])


@pytest.mark.parametrize("seed", range(10))
def test_an_object_at_the_same_range_far_from_the_guess_is_not_trusted(seed):
    target = straight((0, 10), (1.5, 0))
    track = follow([target, straight((12, -2), (-0.5, 0))], 5, seed=seed)[-1]
    assert not track.trusted or miss_m(track, target) < 2


def test_a_target_that_is_heard_late_takes_its_place():
    target = straight((0, 10), (1.5, 0), heard=lambda time_s: time_s > 1)
    track = follow([target, straight((12, -12), (-0.5, 0))], 6, "tracker.prior_position_m=[10,10,0.5]")[-1]
    assert miss_m(track, target) < 2


def test_the_tag_is_followed_however_wrong_the_guess():
    assert follow([straight((0, 10), (0, 0), 500.0)], 2, "tracker.guess_position_m=[80,10,0]", name="field")[
        -1
    ].trusted


def test_a_tag_near_the_horizon_starts_no_track_on_its_grating_lobe():
    tag = straight((0, 140), (0, 0), 500.0)

    def alias(time_s):  # half a wavelength cannot tell a direction cosine of 0.99 from one of -1.01
        return (np.array([0, -140.0, 0]), np.zeros(3), 500.0) if time_s > 2 else None

    tracks = follow([tag, alias], 5, "tracker.guess_position_m=[0,140,0]", name="field")
    assert all(miss_m(track, tag) < 4 and not track.others for track in tracks[4:])


@pytest.mark.parametrize(("faint_snr", "confirmed"), [(9.0, False), (16.0, True)])
def test_a_new_tag_needs_more_than_the_faint_echoes_that_noise_gives_a_false_alarm(faint_snr, confirmed):
    target = straight((0, 10), (0, 0), 500.0)
    first = straight((25, -15), (-3, 2), 500.0, heard=lambda time_s: time_s == 2)
    twice_more = straight((25, -15), (-3, 2), 500.0, heard=lambda time_s: time_s in (2.5, 3.25))
    tracks = follow([target, first], 5, name="trial", faint=[twice_more], faint_snr=faint_snr)
    assert max(other.hits for track in tracks for other in track.others) == 3
    assert any(track.confirmed_others for track in tracks) == confirmed
