"""A main and a backup tunnel for each service, from the paper on backup routes above 70 GHz."""
