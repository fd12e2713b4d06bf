"""Command scripts of OpenBUGS, WinBUGS, classic BUGS and JAGS."""

from bugsvs.script.driver import run_script

__all__ = ["run_script"]
