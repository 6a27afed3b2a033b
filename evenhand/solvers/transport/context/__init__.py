"""Maps that other columns steer, through each row's estimated chances of being in each group."""
