"""Tanks of several boards that each carry several probes."""

import pytest

from tankfuse_core.link.xbee import MAX_PAYLOAD
from tankfuse_hil.bench.site import SELECTS, share_boards, write_site
from tankfuse_host.errors import BadInput

NORTH, SOUTH = {"radio": "0013A20041000A01"}, {"radio": "0013A20041000A02"}


def readings(plant):
    return [plant.last(f"tanks/t/probes/{probe.name}")["reading"] for probe in plant.site.tanks["t"].probes]


@pytest.mark.parametrize("layout", ["radio", "wired", "no head"])
def test_nine_probes_on_three_boards_keep_their_own_readings_and_faults(make_plant, tmp_path, layout):
    def edit(content):
        tank = content["tanks"]["t"]
        boards = {"north": NORTH, "south": {"wired": True} if layout == "wired" else SOUTH}
        if layout == "no head":
            del tank["head"]
            share_boards(tank, boards | {"west": {"port": str(tmp_path / "cable")}}, [4, 4, 1])
        else:
            share_boards(tank, boards | {"head": None}, [4, 2, 3])

    plant = make_plant(9, edit=edit)
    plant.noise, plant.errors = 0.0, {f"t/p{n}": 0.07 * (n - 5) for n in range(1, 10)}
    plant.start().run(20)
    assert readings(plant) == pytest.approx([42 + error for error in plant.errors.values()], abs=0.02)
    assert plant.last("tanks/t")["origin"] == ("gateway" if layout == "no head" else "head")
    plant.converters["t/p2"].wiring = "open"
    plant.run(15)
    assert [reading is None for reading in readings(plant)] == [n == 2 for n in range(1, 10)]
    assert plant.mesh.largest_payload <= MAX_PAYLOAD


@pytest.mark.parametrize("release", [1, 2, 3])
def test_a_released_node_given_several_probes_reads_the_one_on_its_own_pin(make_plant, release):
    plant = make_plant(4, edit=lambda c: share_boards(c["tanks"]["t"], {"north": NORTH, "south": SOUTH}, [2, 2]))
    plant.install_release("t/north", release)
    plant.noise, plant.errors = 0.0, {"t/p1": 0.2}
    plant.start().run(20)
    assert readings(plant) == pytest.approx([42.2, None, 42, 42], abs=0.02)


@pytest.mark.parametrize(
    ("boards", "probes", "words"),
    [
        ({"n": NORTH}, {"p": {"board": "s"}}, 'has no board "s"; its boards are n'),
        ({"n": NORTH, "s": SOUTH}, {"p": {"board": "n"}}, "boards.s: no probe is on this board"),
        ({"n": NORTH}, {"p": {"board": "n"}, "q": {"board": "n"}}, "chip select of p; .* cs = 21"),
        ({"n": NORTH}, {"p": {"board": "n", "pins": {"cs": 17}}}, "the board's tx"),
        ({"n": NORTH}, {f"p{cs}": {"board": "n", "pins": {"cs": cs}} for cs in (*SELECTS, 4)}, "4 probes at most"),
        ({"n": NORTH}, {"p": {"board": "n"}, "n": SOUTH}, "names another board"),
        ({"n": NORTH | {"port": "x"}}, {"p": {"board": "n"}}, "exactly one of"),
        ({"n": {"wired": True}}, {"p": {"board": "n"}}, "has no head"),
        ({"head": NORTH}, {"p": {"board": "head"}}, "names the head board"),
    ],
)
def test_mistakes_in_a_tanks_boards_are_named(tmp_path, boards, probes, words):
    content = {"site": {"name": "s"}, "mqtt": {"url": "mqtt://127.0.0.1"}, "radio": {"port": "y"}}
    with pytest.raises(BadInput, match=words):
        write_site(tmp_path, content | {"tanks": {"t": {"boards": boards, "probes": probes}}})
