from appliance.cli._state import describe
from appliance.core.troubles import REMEDIES, trouble_rows
from tests.support import virtual_daemon


def test_a_lasting_trouble_stays_in_the_table_and_a_brief_one_only_while_it_lasts(clock):
    daemon = virtual_daemon(clock)
    rows = trouble_rows({"unclear": 9, "lid": 0.5, "stripes": 0.5}, {"unclear": 8})
    table = describe(daemon.status() | {"troubles": rows, "trouble": "stripes"})
    assert f"for 9 s, which cost 8 s. {REMEDIES['unclear']}" in table
    assert REMEDIES["stripes"] in table
    assert REMEDIES["lid"] not in table
