"""The table of conformance in docs/guarantees.md, and what of it no other test covers."""

import re

from harness.links import ACCEPTED
from harness.process import ROOT
from harness.service import Service

# The uses of MUST and SHOULD in AMQP Addressing 1.0 (CSD01), by section. Section 5 defines conformance.
REQUIREMENTS = {"2.2": 1, "2.4": 4, "3.1": 1, "3.2.1": 2, "3.2.2": 1, "3.2.3": 2, "3.4": 1, "5": 1, "B": 1}
TEST = re.compile(r"^(?:def (?=test_)|\s*#\[(?:tokio::)?test.*\]\s+(?:async )?fn )(\w+)\(", re.MULTILINE)


def test_every_requirement_names_tests_that_exist():
    table = (ROOT / "docs/guarantees.md").read_text().partition("\n## Conformance")[2].partition("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in table.splitlines() if line.startswith("|")][2:]
    sections = [row[0].strip() for row in rows]
    assert {section: sections.count(section) for section in sections} == REQUIREMENTS

    files = [*ROOT.glob("src/**/*.rs"), *ROOT.glob("tests/**/*.rs"), *ROOT.glob("tests/**/*.py")]
    tests = {name for file in files for name in TEST.findall(file.read_text())}
    for row in rows:
        named = set(re.findall(r"`(\w+)`", row[-1]))
        assert named, f"no test for {row}"
        assert named - tests == set()


def test_a_container_id_says_nothing_about_scopes(start_gateway):
    services = {
        "plant.example": Service(container="office.example"),
        "office.example": Service(container="x"),
    }
    client = start_gateway({scope: each.url for scope, each in services.items()}).connect(
        container="plant.example"
    )
    for scope, service in services.items():
        sender = client.sender(f"/({scope})/orders")
        delivery = sender.send(scope)
        assert service.receive().body == scope
        assert sender.outcome(delivery) == ACCEPTED
