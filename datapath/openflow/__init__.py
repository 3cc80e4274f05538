"""Open vSwitch as the datapath, with a switch for each node and an os-ken application."""
