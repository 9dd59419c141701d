import os
import sys

if __name__ == "__main__":
    # `python -m` puts the current folder first, where a user's random.py would replace the one SymPy needs.
    if not sys.flags.safe_path and sys.path[0] == os.getcwd():
        sys.path.append(sys.path.pop(0))

    from .cli import main

    main()
