from parev.cli import main

main()
