"""The one style of chart.

``figure`` has the Chart and its axes, ``style`` the colours, ``heatmap`` a labelled matrix, ``fonts`` what can be
drawn, and ``numbers`` the readable numbers. Only ``numbers`` is free of matplotlib, so import the others late.
"""
