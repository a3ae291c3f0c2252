"""Pictures on disk: videos, TIFF stacks and folders of images."""
