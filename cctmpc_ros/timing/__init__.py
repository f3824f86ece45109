"""A controller in real time: the clock, frames in and commands out."""
