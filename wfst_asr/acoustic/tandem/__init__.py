"""The tandem front end: a pretrained encoder with low-rank updates, and a learnt projection of its layers."""
