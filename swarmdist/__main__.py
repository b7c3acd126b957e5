from swarmdist.cli import main

main()
