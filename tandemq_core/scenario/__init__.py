"""What is modelled and what is measured: laws, arrivals, stages, files, the list of measures."""
