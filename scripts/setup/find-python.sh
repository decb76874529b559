#!/usr/bin/env bash
# Print the path of a working Python of the given version: from PATH, from pyenv or from uv.
version=$1
for python in "$(command -v "python$version")" \
    "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python \
    "$(uv python find "$version" 2>/dev/null)"; do
    # pyenv's shims are on PATH even for versions that are not selected, and then fail.
    if "$python" -c "" 2>/dev/null; then
        echo "$python"
        exit 0
    fi
done
exit 1
