"""A datamodule per public dataset, and those for your own table and for simulations."""
