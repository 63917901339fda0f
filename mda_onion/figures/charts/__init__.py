"""The figures that a report shows too, each as a `Chart`. Nothing here loads matplotlib."""
