"""Policies: tables, control limits, perceptrons, mixtures and teams."""
