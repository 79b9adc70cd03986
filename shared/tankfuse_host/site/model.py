"""A checked site file."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from ipaddress import IPv4Address
from pathlib import Path
from typing import TypeVar

from tankfuse_host.site.links import CableLink, Link

HEAD = "head"
RANGED = {"ph": "pH", "orp": "ORP"}  # the quantities of an analyser that may have limits, with their names
Volumes = tuple[tuple[float, float], ...]  # a strapping table: metres above the floor, and m³ below that
L = TypeVar("L", bound=Link)


@dataclass(frozen=True)
class Mqtt:
    host: str
    port: int
    tls: bool
    username: str | None
    password_file: Path | None
    ca_file: Path | None
    cert_file: Path | None
    key_file: Path | None
    keepalive: int
    discovery: str | None  # Home Assistant's topic prefix
    modern: bool = True  # MQTT 5 is tried first

    @property
    def files(self) -> list[Path]:
        return [file for file in (self.password_file, self.ca_file, self.cert_file, self.key_file) if file]


@dataclass(frozen=True)
class Radio:
    port: str
    key_file: Path
    pan_id: int
    hops: int


@dataclass(frozen=True)
class Wifi:
    """The boards' Wi-Fi network. The gateway is at `address`, and it and the boards all use the UDP `port`."""

    ssid: str
    password_file: Path | None  # None for an open network
    address: IPv4Address
    port: int
    netmask: IPv4Address
    router: IPv4Address | None

    @property
    def listen(self) -> str:
        return f"{self.address}:{self.port}"


@dataclass(frozen=True)
class Notify:
    urls_file: Path | None
    repeat: float  # seconds between notices of an urgent alarm that nobody has acknowledged
    priority: str  # the least that is sent
    heartbeat_file: Path | None = None


@dataclass(frozen=True)
class Retention:
    days: float
    megabytes: float
    flush: float  # seconds between writes


@dataclass(frozen=True)
class Place:
    height: float  # metres above the floor
    angle: float | None = None  # degrees clockwise from north; a vertical string needs none

    def __str__(self) -> str:
        return f"{self.height:g} m up" + ("" if self.angle is None else f" at {self.angle:g}°")


@dataclass(frozen=True)
class Channel:
    """One measured quantity of a tank. A subclass says where it comes from."""

    name: str
    _: KW_ONLY
    tank: str
    group: str = "probes"  # or "analysers" or "inputs": the level of its topic, under the tank's
    quantity: str = "temperature"
    place: Place | None = None
    every: float | None = None  # its longest usual wait between values, in seconds
    offset: float = field(default=0.0, compare=False)  # °C, added while it has no calibration
    serial: str = field(default="", compare=False)

    @cached_property
    def key(self) -> tuple[str, str, str]:
        """What tells it from its tank's other channels. A probe and an analyser may share a name."""
        return self.group, self.name, self.quantity

    @cached_property
    def target(self) -> str:
        """The name by which it is put in maintenance."""
        return f"{self.tank}/{self.name}"


@dataclass(frozen=True)
class Probe(Channel):
    """A probe on one of our boards, behind a MAX31865 whose chip select is the GPIO `cs`."""

    board: str
    rtd: str
    wires: int
    reference: float
    lead_ohms: float
    cs: int
    offset: float = field(default=0.0, kw_only=True)  # compared, since it is one of the board's settings


@dataclass(frozen=True)
class Board:
    """An ESP32, named TANK/head, TANK/BOARD or, for a probe's own, TANK/PROBE. Only a head has more than one link."""

    name: str
    tank: str
    probes: tuple[Probe, ...]
    links: tuple[Link, ...]
    pins: dict[str, int]
    chip: str = "esp32"

    @property
    def uplink(self) -> Link:
        """The link by which it reaches the gateway."""
        return self.links[0]

    def link(self, kind: type[L]) -> L | None:
        return next((link for link in self.links if isinstance(link, kind)), None)

    @property
    def is_head(self) -> bool:
        return self.name == f"{self.tank}/{HEAD}"

    @property
    def first_probe(self) -> Probe | None:
        """Its only probe, or the one on its own `cs` pin. Firmware that knows of one converter reads this one."""
        return next((probe for probe in self.probes if len(self.probes) == 1 or probe.cs == self.pins["cs"]), None)


@dataclass(frozen=True)
class Bus:
    """A Modbus line: `scheme` is tcp, rtu+tcp or rtu, and `place` a host or a serial port."""

    scheme: str
    place: str
    port: int = 0
    baud: int = 9600
    parity: str = "N"
    stopbits: int = 1
    timeout: float = 0.5
    pause: float = 0.0  # seconds of quiet after each reply
    max_registers: int = 125  # in one read

    def __str__(self) -> str:
        return f"{self.scheme}://{self.place}" + (f":{self.port}" if self.port else "")


@dataclass(frozen=True)
class Module:
    """Where an input module keeps channel 1, and how a count becomes milliamps."""

    function: int
    register: int
    type: str
    word_order: str
    scale: float
    offset: float
    channels: int
    byte_order: str = "big"  # within a register
    modes: int = 0  # the holding register with channel 1's mode, if it has one


@dataclass(frozen=True)
class Loop(Channel):
    """One 4-20 mA loop of an analyser, on the input module's `channel`."""

    channel: int
    at_4ma: float
    at_20ma: float
    sigma: float = 0.0  # °C, of a temperature


@dataclass(frozen=True)
class Analyser:
    tank: str
    name: str
    bus: Bus
    unit: int
    module: Module
    loops: dict[str, Loop] = field(hash=False)  # by quantity

    @property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(self.loops.values())


@dataclass(frozen=True)
class Register:
    function: int
    address: int
    type: str
    scale: float
    offset: float
    word_order: str
    byte_order: str
    faults: tuple[float, ...]  # counts by which the module reports trouble


@dataclass(frozen=True)
class ExternalChannel(Channel):
    """A signal that the plant already has: a `topic`, or a `register` of a `unit` on a `bus`."""

    topic: str | None = None
    field: str | None = None
    degrees: str = "C"
    bus: Bus | None = None
    unit: int = 0
    register: Register | None = None
    match: tuple[tuple[str, str], ...] | None = None  # keys and their values; None if the site file gives none
    time_field: str | None = None
    scale: float = 1.0  # its value is scale × what its payload says + shift
    shift: float = 0.0
    faults: tuple[float, ...] = ()  # values, as sent, by which it reports trouble
    available: str | None = None  # the topic on which its device says that it is offline

    @property
    def channels(self) -> tuple[Channel, ...]:
        return (self,)


Instrument = Analyser | ExternalChannel  # whatever may be on a Modbus line


@dataclass(frozen=True)
class Limits:
    low: float | None
    high: float | None
    rate: float | None  # °C a minute
    hysteresis: float
    delay: float
    warn_low: float | None = None
    warn_high: float | None = None
    deviation: float | None = None  # °C from the setpoint
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict, hash=False)  # by one of RANGED


@dataclass(frozen=True)
class TankConfig:
    name: str
    setpoint: float | None
    limits: Limits
    weight: float
    tolerance: float
    head: Board | None
    probes: tuple[Probe, ...]  # sorted by name, so that reordering the file changes nothing on the boards
    analysers: tuple[Analyser, ...]
    remote: str | None
    external: tuple[ExternalChannel, ...] = ()  # the plant's own probes
    slot: int | None = None
    depth: float | None = None  # metres of liquid when it is full
    signals: tuple[ExternalChannel, ...] = ()  # its level, running signal and setpoint, each named so
    volumes: Volumes = ()
    stirred: bool = False

    @cached_property
    def members(self) -> tuple[Channel, ...]:
        """All its probes: those on our boards, then the plant's own."""
        return self.probes + self.external

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        return (*self.members, *(loop for analyser in self.analysers for loop in analyser.channels), *self.signals)

    @cached_property
    def inputs(self) -> dict[str, Channel]:
        """Its level, running signal and setpoint, as far as it hears them. The level may be an analyser's loop."""
        return {its.quantity: its for its in self.channels if its.group == "inputs" or its.quantity == "level"}

    @property
    def existing(self) -> tuple[ExternalChannel, ...]:
        """All that it reads from a topic or a register."""
        return self.external + self.signals

    @cached_property
    def places(self) -> dict[str, Place]:
        """Of all its probes, or of none."""
        return {probe.name: probe.place for probe in self.members if probe.place}

    @cached_property
    def sensors(self) -> dict[str, Channel]:
        """Its temperatures, by the name under which each is calibrated.

        That is TANK/NAME, but TANK/probes/NAME for a probe that shares its name with an analyser.
        """
        loops = {c.target: c for c in self.channels if c.group == "analysers" and c.quantity == "temperature"}
        return {f"{self.name}/probes/{p.name}" if p.target in loops else p.target: p for p in self.members} | loops

    @property
    def targets(self) -> list[str]:
        """The names by which it and its inputs are put in maintenance."""
        return [self.name, *dict.fromkeys(its.target for its in self.channels if its.group != "inputs")]


@dataclass(frozen=True)
class Site:
    path: Path
    name: str
    period: float
    mains: int
    minimum_variance: bool
    calibration_days: int
    mqtt: Mqtt
    radio: Radio | None
    web: tuple[str, int] | None
    retention: Retention
    tanks: dict[str, TankConfig]
    boards: dict[str, Board]
    plc: tuple[str, int] | None = None
    sparkplug: str | None = None  # its group
    notify: Notify | None = None
    web_password: Path | None = None
    primary_host: str | None = None  # Sparkplug's
    wifi: Wifi | None = None
    degrees: str = "C"  # or "F": of pages, notices and reports
    web_proxy: str | None = None  # the address of the reverse proxy whose headers are believed

    @property
    def busy(self) -> bool:
        """Whether its tanks give so many figures a second that the gateway must spare itself."""
        return len(self.tanks) > 50 * self.period

    @property
    def sensors(self) -> dict[str, Channel]:
        return {name: sensor for tank in self.tanks.values() for name, sensor in tank.sensors.items()}

    @property
    def targets(self) -> list[str]:
        return [target for tank in self.tanks.values() for target in tank.targets]

    @property
    def secret_files(self) -> list[Path]:
        """Those that the gateway reads."""
        notify = (self.notify.urls_file, self.notify.heartbeat_file) if self.notify else ()
        wifi = (self.wifi.password_file, self.key_file) if self.wifi else ()
        return [*self.mqtt.files, *(file for file in (*notify, self.web_password, *wifi) if file)]

    @property
    def key_file(self) -> Path:
        return self.radio.key_file if self.radio else self.path.absolute().with_suffix(".key")

    @property
    def serial_ports(self) -> list[str]:
        """The gateway's ports for its radio and its cables to boards."""
        cables = [link.port for board in self.boards.values() if (link := board.link(CableLink))]
        return [self.radio.port, *cables] if self.radio else cables

    @property
    def prefix(self) -> str:
        return f"tankfuse/{self.name}/"
