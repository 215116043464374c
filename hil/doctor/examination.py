"""Runs every check, and words the findings."""

from collections.abc import Iterator

from firmware_bridge.finding import Finding
from hil.config import Config
from hil.doctor.autopilot import check_autopilot
from hil.doctor.libraries import check_libiio, check_packages
from hil.doctor.radio import check_radio


def examine(config: Config, transmit: bool, motors: bool = False) -> Iterator[Finding]:
    """Checks the libraries, the radio and the autopilot, and gives a finding for each check.

    A real radio radiates only with `transmit`, and is off again before its findings are given. With
    `motors` it also measures the airframe, whose motors a person must keep turning: it never arms a vehicle.
    """
    yield check_packages()
    libiio = check_libiio(needed=config.radio.uri is not None and not config.radio.custom_file)
    yield libiio
    if libiio.verdict == "failed":
        yield Finding("radio", "skipped", "it needs libiio")
    else:
        yield from check_radio(config, transmit, motors)
    yield from check_autopilot(config)


def format_finding(finding: Finding) -> str:
    """A finding as the lines that `hil doctor` prints."""
    verdict = "FAILED" if finding.verdict == "failed" else finding.verdict
    lines = [f"{verdict:8} {finding.check:18} {finding.detail}"]
    if finding.fix:
        lines.append(f"{'':27} fix: {finding.fix}")
    # Some of the text comes from a device.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
