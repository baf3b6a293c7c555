from credit_bench.commands.cli import main

if __name__ == "__main__":
    main()
