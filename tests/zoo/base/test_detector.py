from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint

import zoo
from datamodules import InputError, Simulated
from datamodules.errors import TrafficWarning
from tests.support import fit, traffic
from zoo.evaluation.metrics import evaluate
from zoo.models.profile import Profile


def test_names_are_listed_and_slips_are_named():
    assert {"ht_rpca", "profile", "rpca"} <= set(zoo.models())
    with pytest.raises(InputError, match="did you mean 'ht_rpca'"):
        zoo.create("htrpca")
    with pytest.raises(InputError, match="no argument 'dealy'; it takes delay"):
        zoo.create("ht_rpca", dealy=3)
    with pytest.raises(InputError, match="not fitted"):
        zoo.create("profile").detect(traffic())


def test_thresholds_by_share_value_and_labels():
    data = traffic()
    share = fit("profile", data, threshold="5%").detect(data)
    assert share.flags.sum(axis=None) / data.observed.sum() == pytest.approx(0.05, abs=0.002)
    assert fit("profile", data, threshold=2.5).detect(data).flags.equals(share.scores > 2.5)
    assert evaluate(fit("profile", data, threshold="labels").detect(data))["f1"] > evaluate(share)["f1"]
    with pytest.raises(InputError, match="needs a labelled anomaly"):
        fit("profile", replace(data, labels=None), threshold="labels")


def test_a_second_fit_forgets_the_first():
    other = traffic(5, step="30min")
    model = zoo.fit(fit("rpca", traffic()), other, enable_progress_bar=False)
    assert model.detect(other).scores.equals(fit("rpca", other).detect(other).scores)


def test_a_plain_trainer_and_its_checkpoint_callback_work():
    model, datamodule = Profile(), Simulated(sensors=4, days=10)
    saver = ModelCheckpoint("saved")
    Trainer(logger=False, callbacks=[saver], max_epochs=5).fit(model, datamodule=datamodule)
    data = datamodule.split.data
    for loaded in (zoo.load(saver.best_model_path), Profile.load_from_checkpoint(saver.best_model_path)):
        assert loaded.detect(data).flags.equals(model.detect(data).flags)


def test_numpy_arguments_are_saved_as_plain_ones():
    fit("ht_rpca", traffic(), delay=np.int64(12), gamma=np.float32(0.25)).save("model.ckpt")
    assert zoo.load("model.ckpt").hparams["delay"] == 12


class Trap:
    def __reduce__(self):
        return Path("ran").touch, ()


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def from_the_future(path):
    content = torch.load(path)
    content["traffic_zoo"]["format"] += 1
    torch.save(content, path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (Path.unlink, "does not exist"),
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "cut short"),
        (flip_a_byte, "damaged"),
        (lambda path: path.write_text("time,a\n"), "not a traffic-zoo checkpoint"),
        (lambda path: torch.save({"state_dict": {}}, path), "not a traffic-zoo checkpoint"),
        (lambda path: torch.save(Trap(), path), "not a traffic-zoo checkpoint"),
        (from_the_future, "newer traffic-zoo"),
    ],
)
def test_a_bad_checkpoint_is_refused(damage, message):
    fit("profile", traffic()).save("model.ckpt")
    damage(Path("model.ckpt"))
    with pytest.raises(InputError, match=message):
        zoo.load("model.ckpt")
    assert not Path("ran").exists()


class Careless(zoo.Solver):
    def solve(self, readings):
        self.mean = readings.values.nanmean(dim=0)

    def estimate(self, readings):
        return zoo.Estimate(self.mean)


def test_a_new_models_two_likeliest_slips_are_named():
    with (
        pytest.warns(TrafficWarning, match="will lack 'mean'; store tensors with `self.keep`"),
        pytest.raises(InputError, match=r"a column per sensor, here \(504, 8\)"),
    ):
        zoo.fit(Careless(), traffic(), enable_progress_bar=False)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("svr", {"c": -1}, "`c` must be above 0, not -1"),
        ("rpca_tv", {"rank": 0}, "`rank` must be above 0"),
        ("rpca_l2", {"smoothing": 0}, "`smoothing` must be above 0"),
        ("dkfn", {"horizon": 0}, "`horizon` must be above 0"),
        ("absent.Model", {}, "no class that can be imported"),
        ("pathlib.Path", {}, "no subclass"),
    ],
)
def test_a_model_that_cannot_be_made_is_refused(name, arguments, message):
    with pytest.raises(InputError, match=message):
        zoo.create(name, **arguments)
