from voltbound.cli import main

main()
