"""The virtual rig, and simulators that stand at the real drivers' boundaries."""
