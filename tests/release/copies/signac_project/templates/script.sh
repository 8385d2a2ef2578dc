{% extends base_script %}
{# A cluster that signac-flow knows by name keeps its own header. The generic one has no GPUs, and
   would spread a job's threads over nodes. #}
{% block tasks %}
    {% if base_script != "slurm.sh" %}
{{ super() -}}
    {% else %}
        {% set ranks = operations | map(attribute="directives.nranks") | max %}
        {% set cores = operations | map(attribute="directives.np") | max %}
        {% set gpus = operations | map(attribute="directives.ngpu") | max %}
        {% set copies = operations | length if parallel else 1 %}
#SBATCH --ntasks={{ copies * (ranks or 1) }}
#SBATCH --cpus-per-task={{ cores // (ranks or 1) }}
        {% if gpus %}
#SBATCH --gpus-per-task=1
        {% endif %}
    {% endif %}
{% endblock tasks %}
{% block custom_content %}
export OPENBLAS_NUM_THREADS=1
{% endblock custom_content %}
