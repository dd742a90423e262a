from blmodels.cli.app import main

main()
