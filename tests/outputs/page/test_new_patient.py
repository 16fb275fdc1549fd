from dataclasses import replace

from support.beds import entry, served, worked_view
from support.commands import wait_until


def test_a_note_right_after_new_patient_is_for_that_patient_before_the_feed_tells_of_them(page):
    view, _ = worked_view()
    stays = {}

    async def carry_out(action):
        stays[action.kind] = action.stay
        return replace(entry(action.kind, action.text, 0, id=action.id), details={"stay": "the next"})

    view.carry_out = carry_out
    with served(view, overview=True) as (url, _):
        page.goto(url)
        page.get_by_label("Actions for bed1").click()
        page.get_by_role("button", name="New patient", exact=True).click()
        with page.expect_response("**/actions") as confirmation:
            page.get_by_role("button", name="Begin a new recording").click()
        confirmation.value.finished()
        page.get_by_role("button", name="Lights off", exact=True).click()
        wait_until(lambda: "note" in stays)
    # None asks for no check, as for a note that was made while New patient was on its way.
    assert stays["new_patient"] not in (None, "the next")
    assert stays["note"] in (None, "the next")
