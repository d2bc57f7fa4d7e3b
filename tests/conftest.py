"""Options are here, since pytest looks no deeper for them when it is given no path."""


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the long forms of the tests that have one")
