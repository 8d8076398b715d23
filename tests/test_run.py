import os
import shutil

import pytest

import run


@pytest.mark.skipif(not shutil.which("dpkg-query"), reason="needs Debian or Ubuntu")
def test_a_user_is_asked_to_install_only_the_packages_that_are_missing(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    run.install_system_packages(["dpkg"])
    with pytest.raises(SystemExit, match=r"sudo apt-get install psybci-absent$"):
        run.install_system_packages(["dpkg", "psybci-absent"])
