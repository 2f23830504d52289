from slicewright.garbage import collect_seldom


def main() -> None:
    collect_seldom()
    from slicewright_producer.cli.main import main as run

    run()


if __name__ == "__main__":
    main()
