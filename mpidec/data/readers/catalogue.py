"""Public data sets from the LIBSVM collection (Chang and Lin), and where they are cached."""

import os
from pathlib import Path
from typing import NamedTuple

COLLECTION = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets"


class DataSet(NamedTuple):
    """The collection publishes sizes but no checksums, so a download is checked against its size."""

    location: str
    rows: int
    features: int

    @property
    def url(self) -> str:
        return f"{os.environ.get('MPIDEC_MIRROR', COLLECTION).rstrip('/')}/{self.location}"

    @property
    def cached(self) -> Path:
        default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mpidec"
        return Path(os.environ.get("MPIDEC_CACHE") or default) / self.location.rpartition("/")[2]


DATA_SETS = {
    "a9a": DataSet("binary/a9a", 32_561, 123),
    "a9a.t": DataSet("binary/a9a.t", 16_281, 123),
    "w8a": DataSet("binary/w8a", 49_749, 300),
    "w8a.t": DataSet("binary/w8a.t", 14_951, 300),
    "rcv1": DataSet("binary/rcv1_train.binary.bz2", 20_242, 47_236),
    "rcv1.t": DataSet("binary/rcv1_test.binary.bz2", 677_399, 47_236),
    "covtype": DataSet("binary/covtype.libsvm.binary.scale.bz2", 581_012, 54),
    "ijcnn1": DataSet("binary/ijcnn1.bz2", 49_990, 22),
    "real-sim": DataSet("binary/real-sim.bz2", 72_309, 20_958),
    "mushrooms": DataSet("binary/mushrooms", 8_124, 112),
    "phishing": DataSet("binary/phishing", 11_055, 68),
    "breast-cancer": DataSet("binary/breast-cancer", 683, 10),
    "abalone": DataSet("regression/abalone_scale", 4_177, 8),
    "cpusmall": DataSet("regression/cpusmall", 8_192, 12),
}
