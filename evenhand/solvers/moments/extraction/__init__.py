"""From a solution to points that attain its bound. `minimisers` leads, and the rest serve it."""
