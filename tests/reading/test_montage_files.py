"""A lab's own positions arrive in metres, with the nose in front."""

import mne
import numpy as np
import pytest
from labfiles import make_raw
from numpy.testing import assert_allclose

import mne_erpdecode as erp

#: Directions from the centre of the head: right, front and up.
CAP = {"E1": (0, 0.6, 0.8), "E2": (-0.8, 0, 0.6), "E3": (0, -1, 0), "E4": (0.6, 0.8, 0)}
LANDMARKS = {"Nz": (0, 1, 0), "LPA": (-1, 0, 0), "RPA": (1, 0, 0)}
TRUTH = 0.095 * np.array(list(CAP.values()))


def rows(pattern, points=CAP, size=1.0):
    """Write a line per point. ``l`` is to the left, and ``theta`` is EEGLAB's angle."""
    lines = []
    for i, (name, point) in enumerate(points.items(), 1):
        x, y, z = size * np.array(point, float)
        polar = {
            "theta": np.degrees(np.arctan2(x, y)),
            "r": np.arccos(z / size) / np.pi,
        }
        shifted = {"far": y + 500}
        lines.append(
            pattern.format(i=i, n=name, x=x, y=y, z=z, l=-x, **polar, **shifted)
        )
    return "\n".join(lines) + "\n"


FILES = {
    "cap.LOCS": rows("{i}\t{theta}\t{r}\t{n}.."),
    "cap.ced": "Number\tlabels\ttheta\tradius\tX\tY\tZ\ttype\t\n"
    + rows("{i}\t{n}\t{theta}\t{r}\t{y}\t{l}\t{z}\t\t")
    + "5\tEOG\t\t\t\t\t\t\t\n",
    "cap.sfp": rows("{n} {x} {y} {z}", size=9.5),
    "cap.xyz": rows("{i}\t{x}\t{y}\t{z}\t{n}"),
    "cap.csv": "Z;Y;X;Label\n" + rows("{z};{y};{x};{n}", size=95).replace(".", ","),
    "chanlocs.csv": "labels,theta,radius,X,Y,Z\n" + rows("{n},{theta},{r},{y},{l},{z}"),
    "csd.csv": "Site,Theta,Phi,Radius,X,Y,Z\n" + rows("{n},0,0,1,{x},{y},{z}"),
    "bare.txt": rows("{n} {x} {y} {z}", size=95),
    "bare.csv": rows("{i};{x};{y};{z};{n}", size=95).replace(".", ","),
    "units.txt": "Site\tx (mm)\ty (mm)\tz (mm)\n" + rows("{n}\t{x}\t{y}\t{z}", size=95),
    "cap.hpts": rows("eeg {n} {x} {y} {z}", size=95),
    "digitised.tsv": "name\tx\ty\tz\n"
    + rows("{n}\t{z}\t{x}\t{far}", CAP | LANDMARKS, 95),
    "sub-1_electrodes.tsv": "name\tx\ty\tz\n"
    + rows("{n}\t{y}\t{l}\t{z}", size=9.5)
    + "EOG\tn/a\tn/a\tn/a\n",
}


def placed(tmp_path, montage, names=tuple(CAP)):
    make_raw("ab", names).save(path := tmp_path / "s_raw.fif", overwrite=True)
    epochs = erp.read_recording(path, conditions=["a", "b"], montage=montage)
    return np.array([channel["loc"][:3] for channel in epochs.info["chs"]])


@pytest.mark.parametrize("name", FILES)
def test_text_files(tmp_path, name):
    (tmp_path / name).write_text(FILES[name])
    (tmp_path / "sub-1_coordsystem.json").write_text('{"EEGCoordinateSystem": "CTF"}')
    assert_allclose(placed(tmp_path, tmp_path / name), TRUTH, atol=1e-6)


def test_angles_are_not_taken_for_coordinates(tmp_path):
    angles = "E1 90 90\nE2 -90 0\nE3 90 -90\nE4 0 0\n"
    (path := tmp_path / "cap.txt").write_text("Site Theta Phi\n" + angles)
    expected = [[0, 1, 0], [-1, 0, 0], [0, -1, 0], [0, 0, 1]]
    assert_allclose(placed(tmp_path, path) / 0.095, expected, atol=1e-6)
    for text in angles, rows("{i} {theta} {r} {n}"):
        path.write_text(text)
        with pytest.raises(ValueError, match="three coordinates"):
            placed(tmp_path, path)


def test_fif_files(tmp_path):
    montage = mne.channels.make_dig_montage(dict(zip(CAP, TRUTH)), coord_frame="head")
    montage.save(tmp_path / "cap-dig.fif")
    make_raw("ab", list(CAP)).set_montage(montage).save(tmp_path / "other_raw.fif")
    for name in "cap-dig.fif", "other_raw.fif":
        assert_allclose(placed(tmp_path, tmp_path / name), TRUTH, atol=1e-6)


def test_standard_names_settle_the_axes(tmp_path):
    cap = dict(zip(["Fz", "C3", "Oz", "Fp2"], CAP.values()))
    (path := tmp_path / "cap.csv").write_text(
        "name,x,y,z\n" + rows("{n},{y},{l},{z}", cap)
    )
    assert_allclose(placed(tmp_path, path, list(cap)), TRUTH, atol=1e-6)


def test_a_built_in_name_with_a_dot(tmp_path):
    assert np.isfinite(placed(tmp_path, "GSN-HydroCel-65_1.0")).all()
    with pytest.raises(FileNotFoundError, match="no file .*cap.elc for montage="):
        placed(tmp_path, tmp_path / "cap.elc")
