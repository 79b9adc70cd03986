"""The gateway's systemd unit."""

import sys
from pathlib import Path

from tankfuse_gateway.sources.modbus.source import instruments_by_bus
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.site.model import Site
from tankfuse_host.state import SERVICE_STATE

HOMES = ("/home", "/root", "/run/user")
SYSUSERS = 'u tankfuse - "tankfuse gateway" /var/lib/tankfuse\nm tankfuse dialout\n'
UNIT = """\
# Written by `tankfuse service install`. Put changes in a drop-in: systemctl edit tankfuse
[Unit]
Description=tankfuse gateway
# It does not wait for the network or the clock: results are stored until both are there.
After=network.target modprobe@usbserial.service modprobe@cdc_acm.service
# A class of device can be allowed only once its driver is loaded, and the adapter may be plugged in later.
Wants=modprobe@usbserial.service modprobe@cdc_acm.service
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart={command}
ExecReload={python} -m tankfuse_gateway reload --state {state}
Restart=always
RestartSec=5
WatchdogSec=60
TimeoutStopSec=20

User=tankfuse
Group=tankfuse
SupplementaryGroups=dialout
StateDirectory=tankfuse
StateDirectoryMode=0750
UMask=0027

DevicePolicy=closed
DeviceAllow=char-ttyUSB rw
DeviceAllow=char-ttyACM rw
DeviceAllow=char-ttyS rw
DeviceAllow=char-ttyAMA rw
{devices}
CapabilityBoundingSet={capability}
AmbientCapabilities={capability}
LockPersonality=yes
MemoryDenyWriteExecute=yes
NoNewPrivileges=yes
PrivateTmp=yes
ProcSubset=pid
ProtectClock=yes
ProtectControlGroups=yes
ProtectHome={protect_home}
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
ProtectSystem=strict
RemoveIPC=yes
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
SystemCallArchitectures=native
SystemCallErrorNumber=EPERM
SystemCallFilter=@system-service
SystemCallFilter=~@privileged @resources

[Install]
WantedBy=multi-user.target
"""


def needed_files(site: Site) -> list[Path]:
    return [site.path.absolute(), Path(sys.executable), *site.secret_files]


def unit_text(site: Site) -> str:
    arguments = ["-m", "tankfuse_gateway", "gateway", str(site.path.absolute()), "--state", str(SERVICE_STATE)]
    command = [_quoted(sys.executable), *(_quoted(argument).replace("$", "$$") for argument in arguments)]
    ports = set(site.serial_ports)
    ports |= {bus.place for bus in instruments_by_bus(site)}
    # USB adapters are allowed by class, since they come and go. Any other port is allowed by name.
    others = sorted(port for port in ports if port and port.startswith("/dev/tty") and port[8:].isalnum())
    others = [port for port in others if not port.startswith(("/dev/ttyUSB", "/dev/ttyACM"))]
    in_home = any(file.resolve().is_relative_to(home) for file in needed_files(site) for home in HOMES)
    return UNIT.format(
        command=" ".join(command),
        python=command[0],
        state=SERVICE_STATE,
        devices="".join(f"DeviceAllow={port} rw\n" for port in others),
        capability="CAP_NET_BIND_SERVICE" if any(a and 0 < a[1] < 1024 for a in (site.plc, site.web)) else "",
        protect_home="read-only" if in_home else "yes",
    )


def _quoted(argument: str) -> str:
    if not argument.isprintable():
        raise BadInput(f"{shown(argument)}: a unit cannot name a path with control characters in it; move the file")
    if all(c.isalnum() or c in "/._-" for c in argument):
        return argument
    return '"' + argument.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
