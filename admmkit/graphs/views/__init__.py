"""Second, views: changes of coordinates that are learnt from some rows and apply to any."""
