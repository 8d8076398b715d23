import pytest

from bcicore.errors import UserError
from bcicore.montage import channel_kind, pick_channels, standard_name, standard_names


@pytest.mark.parametrize(
    ("label", "name"),
    [("EEG Cz-REF", "Cz"), ("CZ", "Cz"), ("Cz..", "Cz"), ("T3", "T7"), ("Fc5.", "FC5"), ("Right AUX", "Right AUX")],
)
def test_labels_get_their_standard_spelling(label, name):
    assert standard_name(label) == name


def test_blank_and_repeated_labels_become_distinct():
    assert standard_names(["Oz", "", "OZ"]) == ("Oz", "ch2", "Oz_3")


@pytest.mark.parametrize("label", ["Counter", "Accelerometer X", "TRIGGER", "Status", "Battery"])
def test_channels_that_ride_along_are_not_eeg(label):
    assert channel_kind(label, "EEG") == "MISC"


def test_a_missing_channel_is_named_with_its_nearest_substitute():
    with pytest.raises(UserError, match=r"(?s)no channel Oz.*nearest to Oz is O[12].*eeg.channels=\[Cz, O"):
        pick_channels(["Cz", "Oz"], ["Fp1", "Cz", "O1", "O2"], "headset")
