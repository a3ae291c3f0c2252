"""One driver per device, behind small protocols. Nothing here imports `appliance`."""
