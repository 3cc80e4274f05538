"""Reservations on hybrid RF/FSO links, from the paper by Kashyap and Shayman."""
