"""Transformers' temperatures and the ageing of their insulation, by IEC 60076-7."""

from ._ageing import ageing_steps, insulation_ageing
from ._temperatures import transformer_temperatures
