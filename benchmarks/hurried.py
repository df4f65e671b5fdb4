"""Runs weirmon with its clocks sped up, so that a day's commits take three minutes."""

import time

import serial  # noqa: F401  Its timeouts keep the true clock.

from monitor.clock import system

FASTER = 500

if __name__ == "__main__":
    monotonic, uptime_us = time.monotonic, system.uptime_us
    boot_time_us = system.boot_time_us() - (FASTER - 1) * uptime_us()
    time.monotonic, system.uptime_us = lambda: FASTER * monotonic(), lambda: FASTER * uptime_us()
    time.time_ns, system.boot_time_us = lambda: 1000 * (boot_time_us + system.uptime_us()), lambda: boot_time_us

    from monitor.cli.app import main

    main()
