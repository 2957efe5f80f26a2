import pandas as pd
import pytest

from vfcortex.errors import VfcortexWarning
from vfcortex.io.bids.groups import choose_controls


def people(*groups):
    return pd.DataFrame(
        {"participant_id": [f"sub-{n}" for n in range(len(groups))], "group": groups}
    )


@pytest.mark.parametrize("group", ["HC", "CTRL", "Healthy controls", "normally-sighted"])
def test_the_usual_names_for_controls_count_and_the_sentence_says_who(group):
    chosen = choose_controls(people("control", group, "LHON"), "p.tsv", all_if_ungrouped=False)
    assert chosen.sentence == "2 controls: sub-0, sub-1. Not controls: sub-2 (group LHON)."


@pytest.mark.parametrize("group", ["CON", "control arm", None])
def test_a_doubtful_or_missing_group_is_left_out_with_a_warning(group):
    with pytest.warns(VfcortexWarning, match="sub-1.*not taken as controls"):
        chosen = choose_controls(people("control", group), "p.tsv", all_if_ungrouped=True)
    assert chosen.participants == ("sub-0",)


def test_with_no_groups_a_study_has_no_controls_and_offered_tables_are_warned_of():
    table = people("control", "LHON").rename(columns={"group": "diagnosis"})
    assert choose_controls(table, "p.tsv", all_if_ungrouped=False).participants == ()
    with pytest.warns(VfcortexWarning, match="all 2 people are taken as healthy"):
        choose_controls(table, "p.tsv", all_if_ungrouped=True)


def test_the_sentence_says_when_everyone_is_marked_a_control():
    chosen = choose_controls(people("control", "HC"), "p.tsv", all_if_ungrouped=False)
    assert chosen.sentence.endswith("Everyone is marked a control.")
