from rotcop_cli.cli import main

main()
