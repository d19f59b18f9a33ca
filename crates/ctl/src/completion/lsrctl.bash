# shellcheck shell=bash
_lsrctl() {
    local line=${COMP_LINE:0:COMP_POINT} words offer
    # COMP_WORDS is cut at colons, which label spaces and IPv6 addresses have.
    read -ra words <<<"$line"
    [[ $line == *" " ]] && words+=("")
    local partial=${words[-1]}
    COMPREPLY=()
    while IFS= read -r offer; do
        if [[ $offer == "<files>" ]]; then
            compopt -o default 2>/dev/null
        else
            [[ $offer == *: ]] && compopt -o nospace 2>/dev/null
            COMPREPLY+=("${offer#"${partial%"${partial##*:}"}"}")
        fi
    done < <("$1" --complete -- "${words[@]:1}" 2>/dev/null)
}
complete -F _lsrctl lsrctl
