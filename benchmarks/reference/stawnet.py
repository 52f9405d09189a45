"""STAWnet's network from torch's own layers, each on the whole batch. It has the same weights as ours."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from zoo.models.stawnet import Network


class PlainNetwork(Network):
    def forward(self, past: Tensor, ahead: Tensor) -> Tensor:
        field = 1 + sum(self.dilations)
        signal = self.start(F.pad(past.mT, (0, 0, 0, 0, field - past.shape[1], 0)))
        skips = []
        for layer, (dilation, convolution) in enumerate(zip(self.dilations, self.convolutions, strict=True)):
            later = signal[:, dilation:]
            content, gate = convolution(torch.cat([signal[:, :-dilation], later], dim=3)).chunk(2, dim=3)
            gated = content.tanh() * gate.sigmoid()
            skips.append(gated[:, -1])
            if layer < len(self.attentions):
                attention = self.get_submodule(f"attentions.{layer}")
                signal = _attend(attention, gated, self.embeddings, later)
        return self.head(torch.cat(skips, dim=2)).mT[:, :, None]


def _attend(layers: Any, signal: Tensor, embeddings: Tensor, residual: Tensor) -> Tensor:
    query, key = (layers.of_state(signal) + layers.of_embedding(embeddings)).chunk(2, dim=3)
    drawn = F.scaled_dot_product_attention(query, key, signal)
    mixed = F.dropout(layers.mix(torch.cat([signal, drawn], dim=3)), layers.dropout, layers.training) + residual
    return layers.norm(mixed.flatten(0, 2)).view_as(mixed)
