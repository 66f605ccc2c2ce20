"""Small parts that every layer uses: state, files, threads, the cost model and the layout of x."""
