from datamodules.datasets.download import Download
from datamodules.datasets.public import Dataset, PublicDataModule, transdim


class Seattle(PublicDataModule):
    """Seattle's freeway loops: speeds in mph, 323 sensors, 2015."""

    dataset = Dataset(
        "Seattle",
        readings=("speed_matrix_2015*", "tensor.npz", "sedata*.mat"),
        graphs=("loop_seattle_2015_a.npy",),
        download=Download("tensor.npz", transdim("Seattle-data-set/tensor.npz")),
        missing=0,
    )
