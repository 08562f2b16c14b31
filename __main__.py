from dlpemu.cli import main

main()
