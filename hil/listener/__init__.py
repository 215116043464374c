"""The ground user of the coded link, on a radio of its own: the work behind `hil listen`."""
