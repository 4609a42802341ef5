# Upgrades a ward's boxes from one bundle, one at a time. It stops at the first failure, and skips a bed in alarm.
#   ansible-playbook -i boxes.ini deploy/ward.yml -e bundle=/path/to/bundle
- name: Upgrade nicu-edge
  hosts: all
  serial: 1
  any_errors_fatal: true
  gather_facts: false
  become: true
  tasks:
    - name: Make room for the bundle
      ansible.builtin.tempfile:
        state: directory
        path: /var/tmp
      register: room

    - name: Upgrade
      block:
        - name: Copy the bundle
          ansible.builtin.copy:
            src: "{{ bundle | realpath }}.tar"
            dest: "{{ room.path }}/bundle.tar"
            mode: "0600"

        - name: Unpack it
          ansible.builtin.command:
            argv: [tar, -xf, bundle.tar, --no-same-owner]
            chdir: "{{ room.path }}"

        - name: Install it, unless the bed is in alarm
          ansible.builtin.command:
            argv: "{{ ['bash', room.path ~ '/deploy/install.sh', '--unless-alarm'] + (['--prefix', prefix] if prefix is defined else []) }}"
          register: install
          changed_when: install.rc == 0
          failed_when: install.rc not in [0, 3]

        - name: Say so if it was skipped
          ansible.builtin.debug:
            msg: "SKIPPED: {{ inventory_hostname }} is in alarm. Run this again later with --limit {{ inventory_hostname }}."
          when: install.rc == 3
      always:
        - name: Remove the bundle
          ansible.builtin.file:
            path: "{{ room.path }}"
            state: absent
