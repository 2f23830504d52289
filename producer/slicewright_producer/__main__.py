from slicewright_producer.cli.main import main

main()
