"""Tracking one scan at a time, with a model or while learning one."""
