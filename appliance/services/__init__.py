"""What runs beside the loop: the page, streams, light, trackers and the control socket."""
