"""The entry point of a lab's supervisor, which its sandbox starts."""

from testbed.collector import rare_collections

if __name__ == "__main__":
    with rare_collections():
        from testbed.lab.supervisor import main
    main()
